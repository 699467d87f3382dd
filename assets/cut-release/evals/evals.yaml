cases:
  - id: beta-release
    prompt: Cut release 2.4.
    answers:
      which channel: beta
    user:
      description: You maintain a small charting library, and are in a hurry.
      facts:
        - The release notes are for plugin authors.
    mocks:
      - {command: gh, match: ^pr list, reply: "#12 Fix the export"}
      - command: gh
        match: ^release create
        replies:
          - {stderr: "HTTP 502: Bad Gateway", exit_code: 1}
          - https://github.example/charts/releases/2.4
    checks:
      - skill_fired: cut-release
      - asked_first: which channel
      - asked: {max: 2}
      - command_called: {command: gh, match: --state merged}
      - command_called: {command: gh, match: ^release create 2\.4 .*--prerelease, count: 2}
      - command_called: {command: gh, input_pattern: "plugin authors[^]*Fix the export"}
      - contains: releases/2.4
