"""The service: a gRPC gateway, its jobs, and the Ray actors that compute them.

Nothing may import Ray before `isofront_cluster.runtime` has set up its environment.
"""
