"""Other programs' files of picks, stations and differential times."""
