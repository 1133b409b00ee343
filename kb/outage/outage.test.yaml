# Run with: situate test kb/outage
tests:
  - name: two lost pings point to the feed that they share
    reports: [reports.jsonl]
    expect:
      - ask: Fault(east)
        posterior: {no: 0.2707363, yes: 0.7292637}
      - ask: Fault(core)
        posterior: {no: 0.9256254, yes: 0.0743746}
      - ask: Fault(mast)
        posterior: {no: 0.9381483, yes: 0.0618517}
      - ask: Storm
        posterior: {no: 0.8173137, yes: 0.1826863}

  - name: influences combine down the topology
    reports: [reports.jsonl]
    expect:
      - ask: Delay(shop)
        posterior: {normal: 0.0871705, slow: 0.0591995, stalled: 0.85363}
      - ask: FeedsDown(mast)
        posterior: {0: 0.1574712, 1: 0.8351768, 2_or_more: 0.0073521}

  - name: a reported link adds a device, and an unknown one has the prior
    reports: [reports.jsonl]
    expect:
      - ask: Down(depot)
        posterior: {no: 0.9731177, yes: 0.0268823}
      - ask: Down(spare)
        posterior: {no: 0.980019, yes: 0.019981}

  - name: a device alone is down by a fault or by the leak
    expect:
      # 1 - (1 - 0.001) * (1 - 0.02 * 0.95)
      - ask: Down(core)
        posterior: {yes: 0.019981}
