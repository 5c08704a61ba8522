"""From a radiosurgery case to its Pareto-optimal plans. Knows no Ray, gRPC or file format."""
