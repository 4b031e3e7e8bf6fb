"""The systems that agents identify. Agents import `logs` alone."""
