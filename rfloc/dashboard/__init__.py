"""What people look at: the page, its JSON routes, the metrics and the terminal's tables.

A `SiteStatus` goes into a timeline. The server's own threads read it from there whenever a
browser asks, so the one who publishes never waits for the one who looks.
"""
