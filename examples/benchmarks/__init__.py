"""The models and the helpers of benchmark.py."""
