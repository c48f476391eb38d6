"""The empirical likelihood estimator of Qin, Leung and Shao (2002)."""
