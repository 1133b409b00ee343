# People stay: a room is most likely as it was a minute ago. The probabilities are made up.
fragments:
  occupancy:
    resident:
      Occupied(r, t):
        - given: Occupied(r, t-1)
          table:
            no: [0.9, 0.1]
            yes: [0.1, 0.9]
        - table: [0.5, 0.5]
