"""A slow, plain statement of what every answer must be. It imports nothing from `situate`.

It keeps no state between questions beyond the list of accepted messages: each answer unrolls the
whole network, in every world, and eliminates its variables one by one. It trusts its knowledge
bases to be valid, and its reports to be spelt exactly.
"""
