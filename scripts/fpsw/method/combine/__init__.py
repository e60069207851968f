"""Averages, stacks and wider bins, each with its covariance."""
