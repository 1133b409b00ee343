# People stay: a room is most likely as it was a minute ago. How readily they come and go depends on
# the hour, which therefore bears on the change of state and is no fresh evidence each minute.
# The probabilities are made up.
variables:
  Hours(Time):
    clock:
      coming_and_going: [Mon-Fri 07:30-09:00, Mon-Fri 12:30-14:00]
      work: Mon-Fri 09:00-18:00
      closed: else

fragments:
  occupancy:
    resident:
      Occupied(r, t):
        - given: Occupied(r, t-1), Hours(t)
          table:
            no, coming_and_going: [0.9, 0.1]
            yes, coming_and_going: [0.1, 0.9]
            no, work: [0.9, 0.1]
            yes, work: [0.1, 0.9]
            no, closed: [0.95, 0.05]
            yes, closed: [0.2, 0.8]
        - table: [0.5, 0.5]
