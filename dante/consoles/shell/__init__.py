"""The application and its main window, which holds the panels."""
