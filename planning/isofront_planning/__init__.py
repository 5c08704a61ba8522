"""Takes a radiosurgery case to its plans and shots. It knows no Ray, gRPC or file format.

Each subpackage is a room with one job, and docs/architecture.md follows a case through them. A room
imports only those before it, and only the names that their `__init__` offers.
"""

#: Every export and command carries this.
DISCLAIMER = "Research software, not a medical device. Its beam model is not commissioned."
