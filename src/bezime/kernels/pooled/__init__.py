"""The pooled method's model and its EM algorithm. Start with `em.one_round`."""
