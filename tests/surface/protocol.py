"""The .proto files, from the generated code, which tests/wire/test_generate.py holds to them."""

import pkgutil
from importlib import import_module

from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto

import sala.v1


def modules():
    return [f"sala.v1.{module.name}" for module in pkgutil.iter_modules(sala.v1.__path__)]


def definitions():
    for name in modules():
        if name.endswith("_pb2"):
            serialized = import_module(name).DESCRIPTOR.serialized_pb
            file = FileDescriptorProto.FromString(serialized)
            # The file is a part of the promise, since it names the module that users import.
            yield from (f"{file.name} {line}" for line in _file(file))


def _file(file):
    yield f"package {file.package}"
    for service in file.service:
        for rpc in service.method:
            takes = "stream " * rpc.client_streaming + rpc.input_type.lstrip(".")
            gives = "stream " * rpc.server_streaming + rpc.output_type.lstrip(".")
            yield f"{service.name}.{rpc.name}({takes}) returns ({gives})"
    yield from _types("", file.message_type, file.enum_type)


def _types(scope, messages, enums):
    for enum in enums:
        yield from (f"{scope}{enum.name}.{value.name} = {value.number}" for value in enum.value)
    for message in messages:
        name = scope + message.name
        yield name
        for field in message.field:
            yield f"{name}.{field.name} = {field.number}: {_kind(field, message)}"
        yield from _types(f"{name}.", message.nested_type, message.enum_type)


def _kind(field, message):
    scalar = FieldDescriptorProto.Type.Name(field.type).removeprefix("TYPE_").lower()
    kind = field.type_name.lstrip(".") or scalar
    if field.proto3_optional:
        return f"optional {kind}"
    if field.HasField("oneof_index"):
        return f"{kind} in oneof {message.oneof_decl[field.oneof_index].name}"
    return "repeated " * (field.label == field.LABEL_REPEATED) + kind
