from django.db import models


class Note(models.Model):
    title = models.SlugField(unique=True)
    text = models.TextField()
