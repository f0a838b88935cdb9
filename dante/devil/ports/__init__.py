"""The ports through which classes talk to hardware."""
