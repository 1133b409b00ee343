"""Learning a knowledge base's numbers from reports.

`parameters` finds the numbers in the files, `factors` and `network` unroll the evidence into
factors over them, `em` maximises the likelihood, and `splicing` writes the numbers back.
"""
