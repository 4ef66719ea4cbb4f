"""Monte Carlo methods: Markov chains, importance sampling, tempering and particle filters."""

__all__: list[str] = []
