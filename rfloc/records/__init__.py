"""The frozen types that flow through the chain: `Snapshot` -> `Channel` -> `Report` -> `Fix`."""
