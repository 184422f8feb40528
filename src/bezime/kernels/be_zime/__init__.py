"""The paper's Algorithm 1. Start with `algorithm1.one_round`."""
