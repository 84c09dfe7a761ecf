"""The live programs: UE, beacon, AP and CPU, and the ZeroMQ links between them."""
