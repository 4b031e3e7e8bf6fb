"""From a scenario and arguments to a checked plan. Bad input is refused here, and only here."""
