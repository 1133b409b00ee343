"""The likelihood of the evidence, given that some members form a group."""
