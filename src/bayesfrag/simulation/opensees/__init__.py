"""All that calls OpenSeesPy. Imported only in worker processes."""
