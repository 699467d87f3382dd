name: form
cases:
  - id: register
    prompt: Register Zoë Ångström from São Paulo for the workshop, with a vegetarian lunch.
    apps: [Registration]
    files: [form.py]
    setup: /usr/bin/python3 form.py &
    checks:
      # The form writes this file itself, when Register is clicked.
      - file_contains: {path: registration.json, text: '"name": "Zoë Ångström"'}
      - file_contains: {path: registration.json, text: '"city": "São Paulo"'}
      - file_contains: {path: registration.json, text: '"vegetarian": true'}
      - contains: Registered
