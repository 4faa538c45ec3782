"""Travel-time models behind one compiled interface."""
