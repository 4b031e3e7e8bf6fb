cmake_minimum_required(VERSION 3.20)
project(dmid_nodes)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)

# ROS wheels export include directories that they do not ship, and CMake refuses those.
get_directory_property(imported_targets IMPORTED_TARGETS)
foreach(target IN LISTS imported_targets)
  get_target_property(directories ${target} INTERFACE_INCLUDE_DIRECTORIES)
  if(directories)
    foreach(directory IN LISTS directories)
      if(IS_ABSOLUTE "${directory}" AND NOT EXISTS "${directory}")
        list(REMOVE_ITEM directories "${directory}")
      endif()
    endforeach()
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${directories}")
  endif()
endforeach()

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Duals.msg
  msg/Measurement.msg
  msg/RollCall.msg
  msg/Setpoint.msg
  msg/Z.msg
)

# rosidl already installs a Python package of this name, so the sources join it, and their
# __init__.py takes the place of its empty one.
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}"
  PATTERN "__pycache__" EXCLUDE
  PATTERN "msg" EXCLUDE
  PATTERN "lib" EXCLUDE
  PATTERN "*.so" EXCLUDE
)
install(DIRECTORY launch examples rviz DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE
)
install(PROGRAMS scripts/dmid scripts/dmid_node DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/dmid DESTINATION bin)

if(BUILD_TESTING)
  # The script, not `python -m pytest`: that would import the sources, which lack the messages.
  find_program(PYTEST NAMES pytest pytest-3)
  add_test(NAME launch_tests COMMAND ${PYTEST} ${CMAKE_CURRENT_SOURCE_DIR}/test/launch)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
