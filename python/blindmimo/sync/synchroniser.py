class Synchroniser:
    def __init__(self, *args):
        raise NotImplementedError("being written")
