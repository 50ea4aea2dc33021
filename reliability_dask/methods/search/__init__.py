"""One local search: a trust-region iteration on local models, for either objective."""
