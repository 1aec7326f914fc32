"""The views of a site where users edit notes."""

from cacheops import cached_as
from django.contrib.auth.decorators import login_required
from django.contrib.auth.views import LoginView
from django.forms import modelform_factory
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.template.loader import render_to_string
from django.urls import path

from .models import Note

NoteForm = modelform_factory(Note, fields=["text"])


def user(request):
    return HttpResponse(request.user.get_username())


def read(request, title):
    response = HttpResponse()

    @cached_as(Note.objects.filter(title=title), lock=True)
    def page():
        response["X-Rendered"] = "yes"
        return render_to_string("note.html", {"note": Note.objects.get(title=title)})

    response.write(page())
    return response


@login_required
def edit(request, title):
    note = Note.objects.filter(title=title).first() or Note(title=title)
    form = NoteForm(request.POST or None, instance=note)
    if not form.is_valid():
        return render(request, "form.html", {"form": form})
    form.save()
    return redirect(read, title)


urlpatterns = [
    path("login", LoginView.as_view(template_name="form.html")),
    path("user", user),
    path("notes/<slug:title>", read),
    path("notes/<slug:title>/edit", edit),
]
