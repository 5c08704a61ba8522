"""The gRPC interface, and conversion to and from the planning types."""
