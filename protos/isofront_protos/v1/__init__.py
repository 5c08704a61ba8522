"""Version 1 of the gRPC interface. `make stubs` generates the modules from planner.proto."""
