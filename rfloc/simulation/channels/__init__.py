"""Channel models. Each turns a `Link` into `Paths`: a gain and a delay per antenna and path."""
