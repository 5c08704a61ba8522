"""From sector times to shots that the machine can deliver."""
