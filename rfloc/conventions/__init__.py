"""When data does not fit the model, name the convention under which it would.

`trial` is the one mechanism. Each other module is a table of usual conventions for it, or a
measure of how badly some kind of data fits.
"""
