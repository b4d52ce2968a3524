x-base: &base { timeout: 1h 30m, budget_usd: 1.5, tags: [a] }
tasks:
  - { <<: *base, id: 1.10, title: "One \u00e9", max_retries: 2.0, e2e: yes }
  - title: Two
    description: |
      Text
    dependencies: [1.10]
