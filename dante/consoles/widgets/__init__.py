"""General widgets, the theme and the icons. They know nothing of the plant."""
