"""Every invariant of finite clouds, in any dimension. Searches enter through api.py."""
