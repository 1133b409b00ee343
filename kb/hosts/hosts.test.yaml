# Run with `situate test kb/hosts`. The numbers are from Bayes' rule.
tests:
  - name: the end of one alert does not hide another
    reports:
      - {variable: Alert, args: [db1], source: InstanceDown, value: firing}
      - {variable: Alert, args: [db1], source: DiskFull, value: resolved}
      - {variable: Alert, args: [web2], source: InstanceDown, value: resolved}
    expect:
      - {ask: Down(db1), posterior: {yes: 0.666667}}
      - {ask: Down(web2), posterior: {yes: 0.011561}}
