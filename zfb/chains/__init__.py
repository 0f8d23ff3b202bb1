"""The chains of intervals: exponential-chain, weibull-chain and truncated-beta."""
