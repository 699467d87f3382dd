# Tasks: does the skill do the job?
cases:
  - id: changelog
    prompt: Write the release notes for 1.2 into CHANGELOG.md
    files: [fixtures/commits.txt]
    checks:
      - skill_fired: release-notes
      - contains: "1.2"
      - file_exists: CHANGELOG.md
      - judge: Breaking changes come first

  - id: no-chores
    prompt: What changed in release 1.2? The commits are in fixtures/commits.txt.
    files: [fixtures/commits.txt]
    checks:
      - contains: CSV
      - not: {contains: linter}
      - max_turns: 8

# Trigger queries: does it fire when it should, and only then?
triggers:
  - {query: "what changed since the last tag?", should_trigger: true}
  - {query: "draft a changelog for version 2.0", should_trigger: true}
  - {query: "why does this test fail on Windows?", should_trigger: false}
