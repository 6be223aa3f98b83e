"""The Monte Carlo driver: statistics, importance sampling, the store and the workers."""
