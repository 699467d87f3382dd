"""What goes into a trial's sandbox, whichever agent runs there.

`hiding` decides what no agent may see, with `copies` finding it by content. `installing` turns a
skill or plugin into files, and `defusing` makes those harmless.
"""
