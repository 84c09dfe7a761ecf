"""Channel models. Each turns a link's `Ends` into `Paths`, with their gains and delays."""
