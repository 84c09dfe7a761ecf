"""The chain from snapshots to fixes, put together. Live nodes and replay run the same objects."""
