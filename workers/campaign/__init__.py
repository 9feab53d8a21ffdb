"""A campaign on Ray: the path that the command line, the API and the service all take."""
