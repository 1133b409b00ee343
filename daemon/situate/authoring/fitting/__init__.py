"""Learning a knowledge base's numbers from reports.

`parameters` finds the numbers in the files, and `factors` and `graph` unroll the evidence into
factors over them. `network` and `windows` find the expected counts, `em` and `lines` maximise the
likelihood, and `splicing` writes the numbers back.
"""
