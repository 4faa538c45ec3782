"""Whole catalogues of events: QuakeML, SeisComP XML, GeoJSON and KML."""
