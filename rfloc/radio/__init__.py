"""One `Radio` protocol, and its back ends. Vendors' libraries load only when a site names them."""
