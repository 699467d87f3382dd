"""Works out the files that go into a trial's sandbox, for any agent. Start with `stager.py`.

`file_filter` decides what the agent must not see, and `copies` detects it by content. `installer`
turns a skill or plugin into files, and `stubs` makes those inert for trigger checks.
"""
