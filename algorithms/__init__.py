"""The Processing algorithms: each declares parameters, reads, calls the engine and writes."""
