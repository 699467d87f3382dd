cases:
  - id: changelog
    prompt: Write the notes from in.txt
    files: [in.txt]
    env: {TONE: dry}
    setup: echo ready
    checks:
      - skill_fired: notes
      - file_exists: in.txt
      - command: test -s in.txt
      - tool_called: Skill
      - not: {regex: "^error"}
triggers:
  - {query: What changed, should_trigger: true}
