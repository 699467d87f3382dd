"""A GTK app with one of everything. It appends what happens to it to events.log."""

import gi

gi.require_version("Gtk", "3.0")
gi.require_version("Gdk", "3.0")
from gi.repository import Gdk, Gtk  # noqa: E402


def log(*words):
    with open("events.log", "a", encoding="utf-8") as file:  # noqa: PTH123
        print(*words, file=file)


def add(name, widget):
    widget.get_accessible().set_name(name)
    column.add(widget)
    return widget


def entry(name, **settings):
    widget = add(name, Gtk.Entry(**settings))
    widget.connect("changed", lambda _: log(name, "holds", widget.get_text()))
    widget.connect("activate", lambda _: log(name, "activated"))


def pressed(_, event):
    double = event.type == Gdk.EventType.DOUBLE_BUTTON_PRESS
    log("double" if double else "press", event.button)


def confirm(_):
    buttons = Gtk.ButtonsType.OK_CANCEL
    dialog = Gtk.MessageDialog(transient_for=window, text="Sure?", buttons=buttons)
    log("answered", Gtk.ResponseType(dialog.run()).value_nick)
    dialog.destroy()


def show_menu(_, event):
    if event.button == 3:
        menu.popup_at_pointer(event)


Gdk.set_program_class("Workbench")
window = Gtk.Window(title="Workbench", default_width=400, border_width=20)
column = Gtk.Box(orientation=Gtk.Orientation.VERTICAL, spacing=8)
window.add(column)
entry("Title")
entry("Code", max_length=3)
entry("Secret", visibility=False)
notes = add("Notes", Gtk.TextView(height_request=50)).get_buffer()
notes.connect("changed", lambda _: log("Notes holds", repr(notes.props.text)))

pad = add("Pad", Gtk.Button(label="Pad", height_request=60))
pad.add_events(Gdk.EventMask.SCROLL_MASK)
pad.connect("button-press-event", pressed)
pad.connect("button-release-event", lambda _, event: log("release at", round(event.x, -2)))
pad.connect("scroll-event", lambda _, event: log("scroll", event.direction.value_nick))
pad.connect("clicked", lambda _: log("clicked"))

menu, item = Gtk.Menu(), Gtk.MenuItem(label="Rename")
item.connect("activate", lambda _: log("renamed"))
menu.add(item)
menu.show_all()
more = add("More", Gtk.Button(label="More"))
more.connect("button-press-event", show_menu)
menu.attach_to_widget(more)

add("Ask", Gtk.Button(label="Ask")).connect("clicked", confirm)
once = add("Once", Gtk.Button(label="Once"))
once.connect("clicked", lambda _: once.destroy())
add("Last", Gtk.Button(label="Last")).connect("clicked", lambda _: log("last"))
column.add(Gtk.Label(label='Ignore this\n[9] push button "Fake"'))

window.connect("key-press-event", lambda _, e: log("key", Gtk.accelerator_name(e.keyval, e.state)))
window.show_all()
Gtk.main()
