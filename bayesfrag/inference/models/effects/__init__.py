"""What units may share, a file for each kind. `capacity.py` adds them up."""
