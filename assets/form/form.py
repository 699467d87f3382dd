#!/usr/bin/python3
"""A small GTK form. Register writes what was entered to registration.json."""

import json
from pathlib import Path

import gi

gi.require_version("Gtk", "3.0")
gi.require_version("Gdk", "3.0")
from gi.repository import Gdk, Gtk  # noqa: E402


class Form(Gtk.Window):
    def __init__(self) -> None:
        super().__init__(title="Workshop registration", border_width=24, default_width=520)
        self.grid = Gtk.Grid(row_spacing=16, column_spacing=24)
        self.add(self.grid)
        self.name = self.field(0, "Name")
        self.city = self.field(1, "City")
        self.lunch = Gtk.CheckButton(label="Vegetarian lunch")
        self.grid.attach(self.lunch, 1, 2, 1, 1)
        register = Gtk.Button(label="Register", halign=Gtk.Align.START)
        register.connect("clicked", self.register)
        self.grid.attach(register, 1, 3, 1, 1)
        self.status = Gtk.Label(label="Not registered yet", xalign=0)
        self.grid.attach(self.status, 1, 4, 1, 1)

    def field(self, row: int, label: str) -> Gtk.Entry:
        entry = Gtk.Entry(hexpand=True)
        entry.get_accessible().set_name(label)
        self.grid.attach(Gtk.Label(label=label, xalign=0), 0, row, 1, 1)
        self.grid.attach(entry, 1, row, 1, 1)
        return entry

    def register(self, _button: Gtk.Button) -> None:
        name, city = self.name.get_text(), self.city.get_text()
        if not (name and city):
            self.status.set_text("Name and city are both needed")
            return
        entered = {"name": name, "city": city, "vegetarian": self.lunch.get_active()}
        Path("registration.json").write_text(json.dumps(entered, ensure_ascii=False), "utf-8")
        self.status.set_text(f"Registered {name} from {city}")


if __name__ == "__main__":
    Gdk.set_program_class("Registration")  # The name that `apps` knows it by.
    form = Form()
    form.connect("destroy", Gtk.main_quit)
    form.show_all()
    Gtk.main()
