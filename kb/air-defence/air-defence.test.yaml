# Run with: situate test kb/air-defence
tests:
  - name: two matching sites suggest one battalion, and a decoy none
    reports: [reports.jsonl]
    expect:
      - ask: Exists(SamBattalion@s1)
        posterior: {no: 0.0104085, yes: 0.9895915}
      - ask: Exists(SamBattalion@s3)
        posterior: {no: 0.9351813, yes: 0.0648187}
      - ask: BattalionOf(s2)
        posterior: {none: 0.0098919, SamBattalion@s2: 0.0521199, SamBattalion@s1: 0.9379882}
      - ask: Together(s1, s2)
        posterior: {no: 0.0620118, yes: 0.9379882}
      - ask: Kind(s3)
        posterior: {short_range: 0.0658376, long_range: 0.2233354, decoy: 0.710827}

  - name: members join a hypothesised or a reported battalion, within their sector
    reports: [reports.jsonl]
    expect:
      - ask: CommandOf(c1)
        posterior:
          none: 0.0863633
          SamBattalion@c1: 0.0079945
          SamBattalion@s3: 0.0167406
          SamBattalion@s2: 0.0293623
          SamBattalion@s1: 0.8595393
      - ask: BattalionOf(s5)
        posterior: {none: 0.034129, SamBattalion@s5: 0.0190815, bn7: 0.9467895}
      - ask: Together(s1, s5)
        posterior: {no: 1}

  - name: evidence flows from the members to the battalion
    reports: [reports.jsonl]
    expect:
      - ask: System(bn7)
        posterior: {short_range: 0.9721052, long_range: 0.0278948}
      - ask: System(SamBattalion@s1)
        posterior: {short_range: 0.0414197, long_range: 0.9585803}
        exists: 0.9895915
      - ask: Posture(SamBattalion@s1)
        posterior: {quiet: 0.0878563, alert: 0.9121437}
        exists: 0.9895915

  - name: it flows on to members that nobody has seen
    reports: [reports.jsonl]
    expect:
      - ask: Unseen(SamBattalion@s1, site)
        posterior: {0: 0.4541679, 1: 0.458274, 2: 0.0850637, 3: 0.0024944}
        exists: 0.9895915
      - ask: Exists(SamBattalion@s1.command_post.1)
        posterior: {no: 0.8699478, yes: 0.1300522}
      - ask: Exists(SamBattalion@s1.asset.1)
        posterior: {no: 0.3402723, yes: 0.6597277}
      - ask: Kind(SamBattalion@s1.site.1)
        posterior: {short_range: 0.0795885, long_range: 0.8404115, decoy: 0.08}
        exists: 0.5401508
